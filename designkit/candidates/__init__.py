"""Where candidate rows come from: memory, disk, a formula or a cluster."""
