  # Salaries get a smaller epsilon. A query that cannot see them costs this policy nothing.
  salary:
    entity: faculty
    epsilon: 0.1
    budget: 10
    labels:
      faculty: {replace: [salary]}
      section: public
      enrollment: public
      student: public
      scholarship: public
