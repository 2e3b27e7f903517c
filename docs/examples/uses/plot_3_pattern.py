"""
A beam with element errors
==========================

Hamming's weights keep the side lobes of a perfect array 43 dB down. Errors in the elements' gains
and phases, and dead elements, leave the beam's width alone but raise a floor around it.
:doc:`/arrays` lists the keys.
"""

import imaging

errors = {
    "sonar.gain_error_db": 1,
    "sonar.phase_error_deg": 10,
    "sonar.dead_elements": [40, 97, 180],
}
perfect = imaging.pattern("paper")
flawed = imaging.pattern(imaging.load_scenario("paper", errors))
for name, beam in [("Perfect", perfect), ("Flawed", flawed)]:
    print(f"{name}: {beam.beam_width_deg:.2f}° wide, side lobes at {beam.side_lobe_db:.0f} dB")
flawed.plot()
