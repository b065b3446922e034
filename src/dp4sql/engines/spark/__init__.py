"""Apache Spark, through SQL alone, so that Spark Connect works too."""
