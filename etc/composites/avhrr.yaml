# WMO's name for AVHRR/1, under which later releases of satpy look for its composites.
sensor_name: visir/avhrr-1/avhrr
