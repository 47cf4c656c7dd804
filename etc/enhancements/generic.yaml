# Merged into satpy's for every reader, so each entry matches only what this package makes.
enhancements:
  avhrr_pathfinder_ndvi:
    name: ndvi
    reader: avhrr_l1b_pathfinder
    operations:
      - name: colorize
        method: !!python/name:satpy.enhancements.colormap.colorize
        kwargs:
          palettes:
            - values: [-0.3, 0.0, 0.1, 0.35, 0.8]
              colors: [[20, 50, 110], [225, 225, 220], [200, 170, 110], [130, 175, 70], [0, 80, 30]]

  avhrr_pathfinder_split_window_difference:
    name: split_window_difference
    reader: avhrr_l1b_pathfinder
    operations:
      - name: stretch
        method: !!python/name:satpy.enhancements.contrast.stretch
        kwargs: {stretch: crude, min_stretch: -2, max_stretch: 6}

  # The compositor gives finished colours.
  avhrr_pathfinder_day_night:
    standard_name: avhrr_day_night
    operations: []

  avhrr_pathfinder_reflectance_3:
    name: reflectance_3
    operations:
      - name: stretch
        method: !!python/name:satpy.enhancements.contrast.stretch
        kwargs: {stretch: crude, min_stretch: 0, max_stretch: 40}
      - name: gamma
        method: !!python/name:satpy.enhancements.contrast.gamma
        kwargs: {gamma: 1.5}

  # The scales are in the proportion of the three reflectances of real water cloud, which is therefore neutral.
  avhrr_pathfinder_snow_and_cloud:
    standard_name: avhrr_snow_and_cloud
    operations:
      - name: stretch
        method: !!python/name:satpy.enhancements.contrast.stretch
        kwargs: {stretch: crude, min_stretch: [0, 0, 0], max_stretch: [84, 88, 100]}
      # The curve flattens towards the top, so that fog and thick cloud are both near white and keep their texture.
      - name: tone curve
        method: !!python/name:satpy.enhancements.contrast.piecewise_linear_stretch
        kwargs:
          xp: [0.0, 0.05, 0.15, 0.3, 0.4, 0.5, 0.65, 1.0]
          fp: [0.0, 0.14, 0.34, 0.63, 0.78, 0.86, 0.92, 1.0]

  avhrr_pathfinder_land_mask:
    name: land_mask
    reader: avhrr_l1b_pathfinder
    operations:
      - name: stretch
        method: !!python/name:satpy.enhancements.contrast.stretch
        kwargs: {stretch: crude, min_stretch: 0, max_stretch: 1}

  avhrr_pathfinder_surface_altitude:
    name: surface_altitude
    reader: avhrr_l1b_pathfinder
    operations:
      - name: stretch
        method: !!python/name:satpy.enhancements.contrast.stretch
        kwargs: {stretch: crude, min_stretch: 0, max_stretch: 5000}

  # The colours are those of the commands' legend. satpy's default stretch would take the fill value for data.
  avhrr_pathfinder_cloud_mask:
    name: cloud_mask
    reader: avhrr_l1b_pathfinder
    operations: &cloud_colours
      - name: colorize
        method: !!python/name:satpy.enhancements.colormap.colorize
        kwargs:
          palettes:
            - values: [0, 1, 2, 3]
              colors: [[23, 69, 125], [90, 162, 207], [185, 188, 201], [255, 255, 255]]

  avhrr_pathfinder_level1b_cloud_mask:
    name: level1b_cloud_mask
    reader: avhrr_l1b_pathfinder
    operations: *cloud_colours
