"""From the telemetry and coefficients of each scan line to the numbers that calibrate its counts. Nothing reads a file.

``calibrate.calibrate`` is the way in, and gives each file's ``channels.Calibration``. From that,
``channels.channel_calibration`` makes the coefficients of one channel with the chosen corrections.
"""
