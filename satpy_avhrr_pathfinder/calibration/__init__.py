"""Arrays to arrays: constants, telemetry and calibration coefficients. Nothing here knows a file."""
