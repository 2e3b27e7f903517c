"""Kongsberg water-column recordings: .all and .wcd, and their successors .kmall and .kmwcd."""
