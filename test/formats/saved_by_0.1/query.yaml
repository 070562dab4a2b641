version: 1
start: [0.3333333333333333, 1.0e-07, -7.0, 0.5, -0.1]
goal: [5.0, 6.0, 7.0]
margin: 1.0e-05
vehicle:
  wheelbase: 2.7
  front_overhang: 1.0
  rear_overhang: 1.0
  width: 1.7
  max_speed: 2.0
  max_reverse_speed: 1.0
  max_acceleration: 1.0
  max_steering_angle: 0.6
  max_steering_rate: 0.6
  footprint:
  - [3.0, 1.0]
  - [-1.0, 1.0]
  - [-1.0, -1.0]
  - [3.0, -1.0]
goal_tolerance: {lateral: 0.1, longitudinal: 0.2, heading: 0.3}
occupancy: {threshold: 99, allow_unknown: true}
planner: {method: search, formulation: planes, solver: fatrop, time_limit: 2.5, reserve: 0.1}
bounds: [-20.0, -20.0, 30.0, 20.0]
obstacles:
- polygon:
  - [0.0, 0.0]
  - [4.0, 0.0]
  - [4.0, 2.0]
- polyline:
  - [0.0, 5.0]
  - [9.0, 5.0]
- circle:
    center: [3.0, 7.0]
    radius: 0.3
- ellipse:
    center: [8.0, 2.0]
    radii: [2.0, 1.0]
    yaw: 0.4
map: map-f8fd93200f7a0e00.yaml
