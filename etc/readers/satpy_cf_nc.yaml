# Merged into satpy's reader, which otherwise refuses files that say "calibration: pathfinder".
reader:
  name: satpy_cf_nc
  # A call, where a list would replace satpy's calibration levels and go stale.
  data_identification_keys: !!python/object/apply:satpy_avhrr_pathfinder.plugin.data_ids.identification_keys []
