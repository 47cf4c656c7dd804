# Adds to satpy's composites and redefines none. The three generations' files are alike; a test holds them so.
# They do not inherit from each other, because a user's own file for a sensor would cut that link.
sensor_name: visir/avhrr-2

modifiers:
  pathfinder_nonlinearity:
    modifier: !!python/name:satpy_avhrr_pathfinder.plugin.modifiers.PathfinderCorrection
    correction: pathfinder_nonlinearity
  pathfinder_gain_smoothing:
    modifier: !!python/name:satpy_avhrr_pathfinder.plugin.modifiers.PathfinderCorrection
    correction: pathfinder_gain_smoothing
  pathfinder_space_count:
    modifier: !!python/name:satpy_avhrr_pathfinder.plugin.modifiers.PathfinderCorrection
    correction: pathfinder_space_count
  pathfinder_degradation:
    modifier: !!python/name:satpy_avhrr_pathfinder.plugin.modifiers.PathfinderCorrection
    correction: pathfinder_degradation

composites:
  ndvi:
    compositor: !!python/name:satpy_avhrr_pathfinder.plugin.compositors.NormalizedDifference
    prerequisites: [0.85, 0.63]
    standard_name: normalized_difference_vegetation_index
    units: "1"

  split_window_difference:
    compositor: !!python/name:satpy.composites.arithmetic.DifferenceCompositor
    prerequisites: [10.8, 12.0]
    standard_name: split_window_difference

  # Channels 1, 2 and 4 are on in every generation, by day and by night. Fixed stretches keep orbits comparable.
  day_night:
    compositor: !!python/name:satpy_avhrr_pathfinder.plugin.compositors.DayNight
    prerequisites: [0.63, 0.85, 10.8, solar_zenith_angle]
    standard_name: avhrr_day_night
