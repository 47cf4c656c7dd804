# Merged into satpy's reader, which otherwise refuses files that say "calibration: pathfinder".
reader:
  name: satpy_cf_nc
  # satpy's own keys, with one more calibration. It comes last, so that a plain load never picks it.
  data_identification_keys:
    name:
      required: true
    wavelength:
      type: !!python/name:satpy.dataset.dataid.WavelengthRange
    resolution:
      transitive: false
    calibration:
      enum: [reflectance, brightness_temperature, radiance, radiance_wavenumber, counts, pathfinder]
      transitive: true
    modifiers:
      default: []
      type: !!python/name:satpy.dataset.dataid.ModifierTuple
