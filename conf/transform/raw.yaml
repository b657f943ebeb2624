# The windows as they are: detrended, and scaled to a peak of 1.
{}
