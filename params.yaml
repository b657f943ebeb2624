# Settings of `dvc repro`. A method's own settings live in conf/; only departures stand here.

scale: default         # or paper: the papers' full sizes, which need a GPU
real_data: true        # false leaves out the stages on real sets, and with them any download
seed: 0
real_train_share: 0.6  # on real sets, this earliest share of the events trains

# Hydra overrides by stage, then by scale. A stage with no `paper` entry uses `default` at both.
# Under `only`, overrides apply to one data set.
stages:
  data_geothermal: {}
  data_coal_mine: {}
  data_hardrock_mine: {}
  data_tunnel: {}
  data_brady: {}
  data_ncedc: {}
  data_rutford: {}
  data_pnw: {}
  kim2021_forest: {}
  kim2021_cnn: {}
  kim2021_kmedoids: {}
  kim2021_forest_cnn: {}
  kim2021_clusters: {}
  fan2022_scattering: {}
  fan2022_scattergrams: {}
  fan2022_training_share: {}
  fan2022_orders: {}
  fan2022_detection: {}
  wei2020_image: {}
  wei2020_components: {}
  wei2020_contribution: {}
  ma2023_tfmc: {}
  ma2023_tmc: {}
  ma2023_vgg13: {}
  ma2023_vgg16: {}
  ma2023_no_attention: {}
  ma2023_evaluation: {}
  majority_real: {}
  kim2021_forest_real: {}
  kim2021_cnn_real: {}
  kim2021_kmedoids_real: {}
  fan2022_scattering_real: {}
  wei2020_image_real: {}
  ma2023_tfmc_real: {}
  ma2023_tmc_real: {}
  ma2023_vgg13_real: {}
  ma2023_vgg16_real: {}
  ma2023_no_attention_real: {}
  auto_real: {}
  kim2021_forest_cnn_real: {}
  kim2021_clusters_real: {}
  fan2022_scattergrams_real: {}
  fan2022_training_share_real: {}
  fan2022_orders_real: {}
  fan2022_detection_real: {}
  wei2020_components_real: {}
  wei2020_contribution_real: {}
  ma2023_evaluation_real: {}
