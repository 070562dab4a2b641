# The only way leads through a gap of 1.9 m, and the car is 2 m wide. No trajectory is clear, so this asks for the
# least intrusive one, which reaches about 5 cm into each side. `obca plan` reports that as a failure.
start: [-10, 2, 0]
goal: [7, -1.5, 0]
bounds: [-14, -6, 14, 6]
obstacles:
  - polygon: [[-1, 0.95], [1, 0.95], [1, 6], [-1, 6]]
  - polygon: [[-1, -6], [1, -6], [1, -0.95], [-1, -0.95]]
planner: {formulation: signed_distance, least_penetration: true}
