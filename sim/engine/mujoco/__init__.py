"""The second engine, MuJoCo, which is an extra."""
