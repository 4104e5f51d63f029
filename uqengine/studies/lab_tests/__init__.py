"""Lab tests as evidence: how they compare with the prediction, and the correction that follows."""
