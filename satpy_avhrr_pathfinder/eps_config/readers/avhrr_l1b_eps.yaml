# With the folder above on SATPY_CONFIG_PATH, satpy merges this over its own file of the same name.
reader:
  name: avhrr_l1b_eps
  description: avhrr_l1b_pathfinder with compatibility="eps"
  supports_fsspec: true
  reader: !!python/name:satpy_avhrr_pathfinder.plugin.reader.EpsReader
