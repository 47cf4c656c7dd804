reader:
  name: avhrr_l1b_pathfinder
  short_name: AVHRR l1b Pathfinder
  long_name: AVHRR Level 1b (POD, KLM, EPS, AAPP, CMA) with the Pathfinder calibration
  description: GAC, LAC, HRPT and FRAC from TIROS-N to Metop-C
  status: Beta
  supports_fsspec: true
  sensors: [avhrr-1, avhrr-2, avhrr-3]
  instruments: [AVHRR, AVHRR/2, AVHRR/3]
  reader: !!python/name:satpy_avhrr_pathfinder.plugin.reader.PathfinderReader
  # Files that start together share a Scene only if they are of one platform and resolution.
  group_keys: [start_time, kind]

file_types:
  avhrr_l1b:
    file_reader: !!python/name:satpy_avhrr_pathfinder.plugin.reader.Level1bFileHandler
    file_patterns:
      - '{prefix}{creation_site:3s}.GHRR.{platform_id:2s}.D{start_time:%y%j.S%H%M}.E{end_time:%H%M}.B{orbit_number:05d}{suffix}'
      - '{prefix}{creation_site:3s}.LHRR.{platform_id:2s}.D{start_time:%y%j.S%H%M}.E{end_time:%H%M}.B{orbit_number:05d}{suffix}'
      - '{prefix}{creation_site:3s}.HRPT.{platform_id:2s}.D{start_time:%y%j.S%H%M}.E{end_time:%H%M}.B{orbit_number:05d}{suffix}'
      - '{prefix}{creation_site:3s}.FRAC.{platform_id:2s}.D{start_time:%y%j.S%H%M}.E{end_time:%H%M}.B{orbit_number:05d}{suffix}'
      - '{prefix}{creation_site:3s}.ghrr.{platform_id:2s}.d{start_time:%y%j.s%H%M}.e{end_time:%H%M}.b{orbit_number:05d}{suffix}'
      - '{prefix}{creation_site:3s}.lhrr.{platform_id:2s}.d{start_time:%y%j.s%H%M}.e{end_time:%H%M}.b{orbit_number:05d}{suffix}'
      - '{prefix}{creation_site:3s}.hrpt.{platform_id:2s}.d{start_time:%y%j.s%H%M}.e{end_time:%H%M}.b{orbit_number:05d}{suffix}'
      - '{prefix}{creation_site:3s}.frac.{platform_id:2s}.d{start_time:%y%j.s%H%M}.e{end_time:%H%M}.b{orbit_number:05d}{suffix}'
      - '{platform_id:3s}_RPRO_AVH_L1B_1P_{start_time:%Y%m%dT%H%M%S}_{end_time:%Y%m%dT%H%M%S}_{orbit_number:06d}/image.l1b{suffix}'
      - 'hrpt_{platform_id}_{start_time:%Y%m%d_%H%M}_{orbit_number:d}.l1b{suffix}'
      - '{prefix}AVHR_{product_type:3s}_1B_{platform_id:3s}_{start_time:%Y%m%d%H%M%S}Z_{end_time:%Y%m%d%H%M%S}Z_{processing_mode:1s}_{disposition_mode:1s}_{creation_time:%Y%m%d%H%M%S}Z{suffix}'
      - '{prefix}{platform_id:4s}_AVHRR_HRPT_L1_ORB_MLT_NUL_{start_time:%Y%m%d_%H%M}_1100M_{suffix}'

datasets:
  "1":
    <<: &image {file_type: avhrr_l1b, coordinates: [longitude, latitude]}
    name: "1"
    wavelength: [0.58, 0.63, 0.68]
    calibration: &solar
      reflectance: &reflectance {standard_name: toa_bidirectional_reflectance, units: "%"}
      unnormalized_reflectance: *reflectance  # offered if satpy has this level
      pathfinder: *reflectance
      radiance: {standard_name: toa_outgoing_radiance_per_unit_wavelength, units: W m-2 um-1 sr-1}
      counts: &counts {standard_name: counts, units: count}
  "2": {<<: *image, name: "2", wavelength: [0.725, 0.8625, 1.0], calibration: *solar}
  3a: {<<: *image, name: 3a, wavelength: [1.58, 1.61, 1.64], calibration: *solar}
  "3":
    <<: *image
    name: "3"
    wavelength: [3.55, 3.74, 3.93]
    calibration: &thermal
      brightness_temperature: &temperature {standard_name: toa_brightness_temperature, units: K}
      pathfinder: *temperature
      radiance: {standard_name: toa_outgoing_radiance_per_unit_wavenumber, units: mW m-2 sr-1 (cm-1)-1}
      counts: *counts
  3b: {<<: *image, name: 3b, wavelength: [3.55, 3.74, 3.93], calibration: *thermal}
  "4": {<<: *image, name: "4", wavelength: [10.3, 10.8, 11.3], calibration: *thermal}
  "5": {<<: *image, name: "5", wavelength: [11.5, 12.0, 12.5], calibration: *thermal}
  # Channel 3 or 3b, whichever the instrument has. Without a wavelength, it is never taken for a composite.
  temperature_3: {<<: *image, name: temperature_3, calibration: *thermal}

  longitude: {name: longitude, file_type: avhrr_l1b, standard_name: longitude, units: degrees_east}
  latitude: {name: latitude, file_type: avhrr_l1b, standard_name: latitude, units: degrees_north}
  solar_zenith_angle: {<<: *image, name: solar_zenith_angle, standard_name: solar_zenith_angle, units: degrees}
  solar_azimuth_angle: {<<: *image, name: solar_azimuth_angle, standard_name: solar_azimuth_angle, units: degrees}
  sensor_zenith_angle: &zenith
    {<<: *image, name: sensor_zenith_angle, standard_name: sensor_zenith_angle, units: degrees}
  sensor_azimuth_angle: &azimuth
    {<<: *image, name: sensor_azimuth_angle, standard_name: sensor_azimuth_angle, units: degrees}
  satellite_zenith_angle: {<<: *zenith, name: satellite_zenith_angle}
  satellite_azimuth_angle: {<<: *azimuth, name: satellite_azimuth_angle}
  sun_sensor_azimuth_difference_angle:
    <<: *image
    name: sun_sensor_azimuth_difference_angle
    standard_name: angle_of_rotation_from_solar_azimuth_to_platform_azimuth
    units: degrees
  local_solar_time: {<<: *image, name: local_solar_time, long_name: Local mean solar time, units: h}

  surface_altitude:
    <<: *image
    name: surface_altitude
    standard_name: surface_altitude
    long_name: Height of the ground above sea level
    units: m
  land_mask: {<<: *image, name: land_mask, standard_name: land_binary_mask, long_name: Land (1) or sea (0), units: "1"}
  cloud_mask: {<<: *image, name: cloud_mask}
  cloud_tests: {<<: *image, name: cloud_tests}
  level1b_cloud_mask: {<<: *image, name: level1b_cloud_mask, long_name: Cloud mask of the Level 1b file (NOAA's CLAVR)}
  cloud_flags: {<<: *image, name: cloud_flags, long_name: Results of the cloud tests of the EPS file}

  quality_flags: {name: quality_flags, file_type: avhrr_l1b, long_name: What was repaired or masked on each scan line}
  qual_flags: {name: qual_flags, file_type: avhrr_l1b, long_name: Scan line quality in seven columns}
  channel_3_select: {name: channel_3_select, file_type: avhrr_l1b, long_name: Which channel 3 is on in each scan line}
  # Not listed. It lets a composite that is made on a map know which channel 3 a cell's pass had on.
  channel_3_select_image: {<<: *image, name: channel_3_select_image}

  uncertainty_1: {<<: *image, name: uncertainty_1}
  uncertainty_independent_1: {<<: *image, name: uncertainty_independent_1}
  uncertainty_structured_1: {<<: *image, name: uncertainty_structured_1}
  uncertainty_common_1: {<<: *image, name: uncertainty_common_1}
  uncertainty_2: {<<: *image, name: uncertainty_2}
  uncertainty_independent_2: {<<: *image, name: uncertainty_independent_2}
  uncertainty_structured_2: {<<: *image, name: uncertainty_structured_2}
  uncertainty_common_2: {<<: *image, name: uncertainty_common_2}
  uncertainty_3a: {<<: *image, name: uncertainty_3a}
  uncertainty_independent_3a: {<<: *image, name: uncertainty_independent_3a}
  uncertainty_structured_3a: {<<: *image, name: uncertainty_structured_3a}
  uncertainty_common_3a: {<<: *image, name: uncertainty_common_3a}
  uncertainty_3: {<<: *image, name: uncertainty_3}
  uncertainty_independent_3: {<<: *image, name: uncertainty_independent_3}
  uncertainty_structured_3: {<<: *image, name: uncertainty_structured_3}
  uncertainty_common_3: {<<: *image, name: uncertainty_common_3}
  uncertainty_3b: {<<: *image, name: uncertainty_3b}
  uncertainty_independent_3b: {<<: *image, name: uncertainty_independent_3b}
  uncertainty_structured_3b: {<<: *image, name: uncertainty_structured_3b}
  uncertainty_common_3b: {<<: *image, name: uncertainty_common_3b}
  uncertainty_4: {<<: *image, name: uncertainty_4}
  uncertainty_independent_4: {<<: *image, name: uncertainty_independent_4}
  uncertainty_structured_4: {<<: *image, name: uncertainty_structured_4}
  uncertainty_common_4: {<<: *image, name: uncertainty_common_4}
  uncertainty_5: {<<: *image, name: uncertainty_5}
  uncertainty_independent_5: {<<: *image, name: uncertainty_independent_5}
  uncertainty_structured_5: {<<: *image, name: uncertainty_structured_5}
  uncertainty_common_5: {<<: *image, name: uncertainty_common_5}
  uncertainty_temperature_3: {<<: *image, name: uncertainty_temperature_3}
  uncertainty_independent_temperature_3: {<<: *image, name: uncertainty_independent_temperature_3}
  uncertainty_structured_temperature_3: {<<: *image, name: uncertainty_structured_temperature_3}
  uncertainty_common_temperature_3: {<<: *image, name: uncertainty_common_temperature_3}
