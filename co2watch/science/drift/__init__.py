"""The sequential test for steps and slow drifts in a monthly series of bias."""
