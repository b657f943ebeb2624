name: kmedoids
k: 10
max_records: 5000  # From more records than this, the medoids are chosen among a random sample.
