# Prints the tables, a table's columns, and a monthly count with a time range and a filter.
suppressMessages(library(dplyr))
given <- commandArgs(trailingOnly = TRUE)
db <- DBI::dbConnect(
  RPostgreSQL::PostgreSQL(),
  host = given[1], port = given[2], user = given[3], password = given[4], dbname = "dp4sql"
)
writeLines(paste(sort(DBI::dbListTables(db)), collapse = " "))
sale <- tbl(db, "sale")
writeLines(paste(colnames(sale), collapse = " "))
since <- as.Date("2024-02-01")
until <- as.POSIXct("2024-04-01", tz = "UTC")
monthly <- sale %>%
  filter(day >= since, day < until, channel == "web") %>%
  group_by(month = as.Date(date_trunc("month", day))) %>%
  summarise(n = n(), total = sum(price, na.rm = TRUE)) %>%
  arrange(month) %>%
  collect()
writeLines(paste(monthly$month, monthly$n, monthly$total))
