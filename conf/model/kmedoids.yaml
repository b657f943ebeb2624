# k-medoids clustering. Each cluster gets the label of its medoid, the most central record.
name: kmedoids
k: 10  # The number of clusters.
max_records: 5000  # With more records, the medoids are chosen from a random sample of this size.
