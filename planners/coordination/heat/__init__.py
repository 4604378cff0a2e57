"""Spends time to save heat: ``target_time``, ``gentle`` and ``limits.rms_torque``. See docs/heat.md."""
