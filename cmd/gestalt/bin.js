#!/usr/bin/env node
import "../../dist/cmd/gestalt/main.js";
