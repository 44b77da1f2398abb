"""Plain `nn.Module`s that map [batch, seq_len, channels] to [batch, pred_len, channels]."""
