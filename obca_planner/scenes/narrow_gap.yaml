# The only way leads through a gap of 1.9 m, and the car is 2 m wide. No trajectory is clear, so this asks for the
# least intrusive one, which reaches about 5 cm into each side. `obca plan` reports that as a failure.
start: [-14, 2, 0]
goal: [11, -1.5, 0]
bounds: [-17, -6, 17, 6]
obstacles:
  - polygon: [[-1, 0.95], [1, 0.95], [1, 6], [-1, 6]]
  - polygon: [[-1, -6], [1, -6], [1, -0.95], [-1, -0.95]]
planner: {formulation: signed_distance, least_penetration: true, time_limit: 60}
