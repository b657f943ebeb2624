"""Kim et al. 2021: a random forest, a searched CNN and k-medoids on geothermal field records."""
