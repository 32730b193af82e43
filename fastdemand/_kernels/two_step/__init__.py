"""Newman, Ferguson, Garrow and Jacobs (2014): a logit whose no-purchase choice is never seen."""
