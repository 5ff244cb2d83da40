#!/usr/bin/env node
import "../../dist/cmd/gestaltd/main.js";
