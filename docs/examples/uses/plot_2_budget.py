"""
What would an EM 2040 detect?
=============================

``budget`` works out the sonar equation, and simulates nothing. Here it takes a :doc:`named sonar
</sonars>` over a deep layer of oil droplets. The figure gives the least concentration that is
detected, against range and across the track.
"""

import imaging

scenario = imaging.load_scenario("droplet-layer", {"sonar.model": "em2040", "noise.level_db": 40})
budget = imaging.budget(scenario)
(oil,) = budget.plumes
print(f"The layer of 25 mg/L stands {oil.snr_db:.0f} dB above the noise.")
print(f"It would be detected as far off as {oil.detection_range_m:.0f} m.")
print(f"Where it lies, the least that is detected is {oil.least_concentration_mg_l:.2g} mg/L.")
budget.plot()
