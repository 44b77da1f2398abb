name: direct
ridge: auto # in units of the inputs' variance; auto chooses on validation
iterations: auto # of alternating least squares; auto stops on validation
