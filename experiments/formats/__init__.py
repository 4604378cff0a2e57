"""Users' files of joint positions, in and out."""
