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
  data_tunnel:
    default: {data: {max_records: 2400}}
    paper: {}
  data_brady: {}
  data_ncedc: {}
  data_rutford: {}
  data_pnw: {}

  kim2021_forest: {}
  kim2021_forest_real: {}
  kim2021_cnn:
    default: {model: {trials: 6, epochs: 40, max_filters: 64}}
    paper: {}
  kim2021_cnn_real:
    default:
      model: {trials: 3, epochs: 30, max_filters: 64}
      only:
        rutford: {model: {trials: 2, epochs: 5, max_filters: 32}}
        pnw: {model: {trials: 2, epochs: 5, max_filters: 32}}
    paper: {}
  kim2021_kmedoids: {}
  kim2021_kmedoids_real: {}
  kim2021_forest_cnn: {}
  kim2021_forest_cnn_real: {}
  kim2021_clusters: {}
  kim2021_clusters_real: {}

  fan2022_scattering: {}
  fan2022_scattering_real: {}
  fan2022_scattergrams: {}
  fan2022_scattergrams_real: {}
  fan2022_training_share: {}
  fan2022_training_share_real: {}
  fan2022_orders: {}
  fan2022_orders_real: {}
  fan2022_detection: {}
  fan2022_detection_real: {}

  wei2020_image: {}
  wei2020_image_real: {}
  wei2020_components: {}
  wei2020_components_real: {}
  wei2020_contribution: {}
  wei2020_contribution_real: {}

  # The five networks share one budget, so that their comparison is fair.
  ma2023_tfmc: &ma_simulated
    default: {model: {epochs: 1}}
    paper:
      trainer: gpu
      model: {epochs: 300, batch_size: 32, learning_rate: 0.01, schedule: constant}
      protocol: {grouped: false, select_on_test: true}
  ma2023_tmc: *ma_simulated
  ma2023_vgg13: *ma_simulated
  ma2023_vgg16: *ma_simulated
  ma2023_no_attention: *ma_simulated
  ma2023_tfmc_real: &ma_real
    default:
      only:
        rutford: {model: {epochs: 2, batch_size: 32}}
        pnw: {model: {epochs: 2, batch_size: 16}}
    paper:
      trainer: gpu
      model: {epochs: 300, batch_size: 32}
  ma2023_tmc_real: *ma_real
  ma2023_vgg13_real: *ma_real
  ma2023_vgg16_real: *ma_real
  ma2023_no_attention_real: *ma_real
  ma2023_evaluation:
    default: {study: {max_records: 600}}
    paper: {}
  ma2023_evaluation_real: {}

  majority_real: {}
  auto_real: {}
