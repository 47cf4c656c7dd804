# Merged into satpy's reader, which otherwise refuses files that say "calibration: pathfinder".
reader:
  name: satpy_cf_nc
  # Made from satpy's own keys, where a list would replace its calibration levels and go stale. A safe YAML loader takes
  # only a name in a module that is imported already, as the package's root is.
  data_identification_keys: !!python/name:satpy_avhrr_pathfinder._identification_keys
