# Format 1, as released. Later releases must keep reading this file as it is. The figures are invented.
format_version: 1
NOAA-14:
  source: an example
  "1": {epoch_year: 1995.0, slope: 0.125, s1: 2.0, s2: 0, dark_count: 41}
  "4":
    space_radiance: -4.05
    a: 0.92378
    b: 3.822e-4
    c: 4.72
  prt1: {d0: 276.597, weight: 0.25}
  clock_error:
    - start: 1996-01-01T00:00
      end: 1997-01-01T00:00
      error_at_start_s: 1.5
      error_at_end_s: 1.5
