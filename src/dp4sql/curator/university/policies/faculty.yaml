  # Hides a faculty member's salary and age, and the grades that they gave.
  # `public` here never weakens another policy.
  faculty:
    entity: faculty
    epsilon: 1
    budget: 100
    labels:
      faculty: {replace: [salary, age]}
      section: public
      enrollment: {replace: [grade]}
      student: public
      scholarship: public
