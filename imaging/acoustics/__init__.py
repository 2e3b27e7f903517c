"""Sea water, the pulse, the array, scatterers and the Born sum."""

from imaging.acoustics.seawater import absorption_db_km, sound_speed_m_s
from imaging.acoustics.spheres import sphere_scattering_length_m

__all__ = ["absorption_db_km", "sound_speed_m_s", "sphere_scattering_length_m"]
