"""Sea water, the pulse, the array, scatterers and the Born sum."""

from imaging.acoustics.seawater import absorption_db_km, sound_speed_m_s

__all__ = ["absorption_db_km", "sound_speed_m_s"]
