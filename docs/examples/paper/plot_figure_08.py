"""
Figure 8: a thousand bubbles
============================

Air bubbles with a radius of 0.5 mm lie at random, and the beam smears each into an arc. They
scatter by the exact series for a fluid sphere, which is 57 dB weaker than the paper's Eq. 13. That
formula holds only far below resonance, and 200 kHz is far above theirs.
"""

import imaging

scenario = imaging.load_scenario("paper-bubbles", {"pings": 1})
imaging.report.plot_scene(imaging.simulate(scenario))
