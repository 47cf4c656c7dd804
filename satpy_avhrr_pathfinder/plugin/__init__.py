"""All that exists for satpy's sake: the reader, the modifiers and the compositors."""
