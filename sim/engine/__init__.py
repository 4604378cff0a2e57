"""Physics engines, behind one protocol. No other code imports PyBullet or MuJoCo."""
