"""The plant. Nothing else imports PyBullet."""
