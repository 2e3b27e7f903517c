"""The bits that say why a sample is unfit for analysis. Stores hold them, so they never change."""

SEABED = 1
BEYOND_NEAREST_BOTTOM = 2
ON_THE_FLOOR = 4

FLAGS = {
    "seabed": SEABED,
    "beyond_nearest_bottom": BEYOND_NEAREST_BOTTOM,
    "on_the_floor": ON_THE_FLOOR,
}
