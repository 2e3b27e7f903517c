"""
Find and weigh a leak
=====================

A sonar passes once over a leak of 5 L/min of oil. ``quantify`` finds the plume, puts it on a map
and gives its flow with a 95% interval. The droplets' size is stated here, since :doc:`an amount
</amounts>` depends on it more than on anything else.
"""

import imaging

oil = {"fluid": "oil", "api_gravity": 35, "d50_m": 2e-3, "size_log_sd": 0.3}
leak = {"name": "leak", "flow_l_min": 5, "source_m": [5, 0, 25], "height_m": 18}
scenario = imaging.Scenario(
    ping_interval_s=0.25,
    platform={"waypoints_m": [[0, -12], [0, 12]], "speed_m_s": 1, "origin_deg": [60, 5]},
    water={"current_m_s": [0.02, 0]},
    sonar={"elements": 96, "pitch_m": 3.5e-3, "swath_deg": 100, "range_m": [2, 35]},
    noise={"level_db": 30},
    seabed={"z_m": 25},
    plumes=[oil | leak | {"diffusivity_m2_s": 0.002}],
)
dataset = imaging.simulate(scenario)
imaging.report.plot_scene(dataset)

# %%
# The map marks the leak's foot, and gives its flow.

findings = imaging.quantify(dataset, **oil)
print(f"Flow: {findings.plumes[0].flow_l_min} L/min")
print(f"Mass: {findings.plumes[0].mass_kg} kg")
findings.plot()
