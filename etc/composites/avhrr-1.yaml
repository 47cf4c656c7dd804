# Adds to satpy's composites and redefines none. The three generations' files are alike; a test holds them so.
# They do not inherit from each other, because a user's own file for a sensor would cut that link.
sensor_name: visir/avhrr-1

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

  reflectance_3:
    compositor: !!python/name:satpy_avhrr_pathfinder.plugin.compositors.Reflectance3
    prerequisites: [3.74, 10.8, solar_zenith_angle]
    optional_prerequisites: [channel_3_select_image]
    standard_name: toa_bidirectional_reflectance
    long_name: Reflectance at 3.7 um
    units: "%"

  # satpy's day_microphysics, with its fixed scales, on a reflectance that needs no download.
  day_microphysics_avhrr:
    compositor: !!python/name:satpy.composites.core.GenericCompositor
    prerequisites: [{wavelength: 0.85, modifiers: [sunz_corrected]}, reflectance_3, 10.8]
    standard_name: day_microphysics

  # A line has at most one of 3a and reflectance_3.
  snow_and_cloud:
    compositor: !!python/name:satpy_avhrr_pathfinder.plugin.compositors.SnowAndCloud
    prerequisites: [0.63, 0.85, solar_zenith_angle]
    optional_prerequisites: [1.61, reflectance_3, channel_3_select_image]
    standard_name: avhrr_snow_and_cloud
