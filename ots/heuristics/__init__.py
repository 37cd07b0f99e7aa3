"""Good topologies, without proof."""
