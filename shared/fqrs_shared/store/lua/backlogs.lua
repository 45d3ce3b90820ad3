#!lua flags=no-writes
-- For each destination: its name, its backlog, since when that has waited, how many results nobody heard,
-- and its state.
local function waiting_since(entry)
  local at = tonumber(string.match(entry, '%d+')) / 1000
  if at <= now then return at end
  -- Entry ids never fall, so after a step back of the clock they tell no time.
  local found = redis.call('XRANGE', RESULTS, entry, entry)[1]
  return found and tonumber(as_table(found[2]).received_at) or now
end

local backlogs = {}
for i, group in ipairs(destinations()) do
  local unread = group.lag
  if group['last-delivered-id'] == '0-0' or not unread then unread = redis.call('XLEN', RESULTS) end
  local oldest, owed = first_owed(group), key('parked', 'owed', group.name)
  local since = math.min(oldest and waiting_since(oldest) or now,
    tonumber(redis.call('ZRANGE', owed, 0, 0, 'WITHSCORES')[2]) or now)
  backlogs[i] = {group.name, (oldest and group.pending + unread or 0) + redis.call('ZCARD', owed),
    tostring(math.max(0, now - since)), redis.call('ZCARD', key('parked', 'unheard', group.name)),
    redis.call('HGETALL', key('destination', group.name))}
end
return backlogs
