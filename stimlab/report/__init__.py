"""Tables, charts, figures and the HTML page. They read results and nothing else."""
