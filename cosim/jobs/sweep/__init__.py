"""Many runs of one scenario, over parameters and seeds. `driver.run_sweep` carries out a `plan.plan_sweep`."""
