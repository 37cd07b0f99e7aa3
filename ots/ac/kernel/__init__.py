"""The compiled interior-point method that screens topologies for IPOPT."""
