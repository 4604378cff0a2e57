"""What runs beside a servo: grippers, faults, and the authority that interlocks give an arm."""
