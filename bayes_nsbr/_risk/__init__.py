"""What a result predicts: joint exceedances, areal levels, new locations and replicate data."""
