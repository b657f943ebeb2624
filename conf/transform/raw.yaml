# No transform. The model gets the windows, which are detrended and scaled to a peak of 1.
{}
