"""What every problem shares: scenarios, demand, random streams and the Gymnasium shells."""
