"""
A volume in one ping
====================

A :doc:`planar array </planar>` steers its beams both across the track and along it. This one has 32
× 32 elements, and looks down on the top of a layer of oil. The figure shows one ping in three
dimensions and in three cuts, with the truth below it.
"""

import imaging

scenario = imaging.load_scenario("planar", {"sonar.range_m": [14, 28]})
dataset = imaging.simulate(scenario)
print(dict(dataset.sv.sizes))
imaging.report.plot_scene(dataset)
