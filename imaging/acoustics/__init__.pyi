from .seawater import absorption_db_km, sound_speed_m_s
from .spheres import sphere_scattering_length_m

__all__ = ["absorption_db_km", "sound_speed_m_s", "sphere_scattering_length_m"]
