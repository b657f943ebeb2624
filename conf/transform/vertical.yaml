# Keep only one component.
component:
  component: null  # Such as Z, N or E. null is the vertical component, or else the first one.
